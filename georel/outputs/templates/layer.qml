{% macro options(values) %}
<Option type="Map">{% for name, value in values.items() %}<Option type="QString" name="{{ name }}" value="{{ value }}"/>{% endfor %}</Option>
{% endmacro %}
{% macro stroke(colour, width, dashed, pass) %}
<layer class="SimpleLine" enabled="1" pass="{{ pass }}" locked="0">
{{ options({"line_color": colour, "line_width": width, "line_width_unit": "MM", "capstyle": "flat", "joinstyle": "round",
            "line_style": "dash" if dashed else "solid", "offset": style.offset, "offset_unit": "MM"}) }}
</layer>
{% endmacro %}
<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22.0" styleCategories="Symbology|Labeling|Fields|Rendering"
{% if style %}
      labelsEnabled="{{ 1 if style.label else 0 }}" hasScaleBasedVisibilityFlag="{{ 1 if style.visible_from else 0 }}"
      minScale="{{ style.visible_from }}" maxScale="0"
{% endif %}
>
{% if style %}
  <renderer-v2 type="categorizedSymbol" attr="{{ style.by }}" symbollevels="0">
    <categories>
    {% for symbol in style.symbols %}
      <category value="{{ symbol.value }}" label="{{ symbol.label }}" symbol="{{ loop.index0 }}" render="true"/>
    {% endfor %}
    </categories>
    <symbols>
    {% for symbol in style.symbols %}
      <symbol type="{{ style.kind }}" name="{{ loop.index0 }}" alpha="1" clip_to_extent="1">
      {% if style.kind == "marker" %}
        <layer class="SimpleMarker" enabled="1" pass="0" locked="0">
        {{ options({"name": symbol.shape, "color": symbol.colour, "size": symbol.size, "size_unit": "MM",
                    "outline_color": "#222222", "outline_width": symbol.size / 10, "outline_width_unit": "MM"}) }}
        </layer>
      {% else %}
        {% if symbol.dashed %}{{ stroke("#ffffff", symbol.size + 1.2, false, 0) }}
        {% elif style.cased %}{{ stroke("#333333", symbol.size + 0.5, false, 0) }}{% endif %}
        {{ stroke(symbol.colour, symbol.size, symbol.dashed, 1) }}
      {% endif %}
      </symbol>
    {% endfor %}
    </symbols>
  </renderer-v2>
  {% if style.label %}
  <labeling type="simple">
    <settings>
      <text-style fieldName="{{ style.label }}" isExpression="1" fontSize="9" fontSizeUnit="Point" fontWeight="50"
                  textColor="{{ style.label_colour }}" textOpacity="1" multilineHeight="1">
        <text-buffer bufferDraw="1" bufferSize="0.8" bufferSizeUnits="MM" bufferColor="#ffffff" bufferOpacity="1"/>
      </text-style>
      <text-format/>
      <placement placement="{{ 2 if style.kind == 'line' else 0 }}" placementFlags="{{ 12 if style.offset else 10 }}"
                 dist="2" distUnits="MM" overrunDistance="20" overrunDistanceUnit="MM" priority="5"/>
      <rendering drawLabels="1" obstacle="0" scaleVisibility="{{ 1 if style.labels_from else 0 }}"
                 scaleMin="0" scaleMax="{{ style.labels_from }}"/>
    </settings>
  </labeling>
  {% endif %}
{% endif %}
  <aliases>
  {% for column, name in aliases.items() %}
    <alias field="{{ column }}" index="{{ loop.index }}" name="{{ name }}"/>
  {% endfor %}
  </aliases>
</qgis>
